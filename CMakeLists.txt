cmake_minimum_required(VERSION 3.18...3.30)
project(gpudpp LANGUAGES CXX)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# The order matters: see kernels/cpu/work.hpp.
set(sources module coupling/planning spectral/binding statistics/binding statistics/likelihood
            tiles/binding work_baseline tiles/work_baseline records)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND sources work_avx2 tiles/work_avx2 work_avx512 tiles/work_avx512)
  set_source_files_properties(kernels/cpu/work_avx2.cpp kernels/cpu/tiles/work_avx2.cpp
    PROPERTIES COMPILE_OPTIONS "-mavx2;-mfma;-mbmi;-mbmi2;-mpopcnt")
  set_source_files_properties(kernels/cpu/work_avx512.cpp kernels/cpu/tiles/work_avx512.cpp
    PROPERTIES COMPILE_OPTIONS "-mavx512dq;-mavx512vl;-mavx512bw;-mbmi;-mbmi2;-mprefer-vector-width=512")
endif()
list(TRANSFORM sources REPLACE ".+" "kernels/cpu/\\0.cpp")
nanobind_add_module(_native NOMINSIZE ${sources})
target_compile_features(_native PRIVATE cxx_std_17)
target_include_directories(_native PRIVATE kernels)
# Without fused multiply-adds, every instruction set rounds alike and gives the same patterns.
target_compile_options(_native PRIVATE -ffp-contract=off -fno-math-errno -fno-trapping-math
                                       -Wall -Wextra)

# A type checker reads an editable install's stub from the source tree.
set(stub ${CMAKE_CURRENT_BINARY_DIR}/_native.pyi)
if(SKBUILD_STATE STREQUAL "editable")
  set(stub ${CMAKE_CURRENT_SOURCE_DIR}/gpudpp/_native.pyi)
endif()
nanobind_add_stub(stub MODULE _native OUTPUT ${stub} DEPENDS _native
                  PYTHON_PATH $<TARGET_FILE_DIR:_native>)

install(FILES ${stub} DESTINATION gpudpp)
install(TARGETS _native LIBRARY DESTINATION gpudpp)
# The GPU compiles these at run time. Beside the extension, they are always of its version.
install(DIRECTORY kernels/ DESTINATION gpudpp/_kernels PATTERN cpu EXCLUDE)
