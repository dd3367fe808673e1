cmake_minimum_required(VERSION 3.18...3.30)
project(gpudpp LANGUAGES CXX)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module
             ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)

set(sources module coupling/planning spectral/binding statistics/binding statistics/likelihood
            spectral/tabled_binding tiles/binding records)
list(TRANSFORM sources REPLACE ".+" "kernels/cpu/\\0.cpp")
# nanobind uses stderr without its header, which on the stable ABI with libc++ nothing else includes.
add_compile_options("SHELL:-include cstdio")
# nanobind takes the stable ABI only where pyproject.toml asks for it, from Python 3.12 on.
nanobind_add_module(_native NOMINSIZE STABLE_ABI ${sources})

# The hot loops are compiled for each instruction set. The order matters: see kernels/cpu/work.hpp.
set(sets baseline)
list(LENGTH CMAKE_OSX_ARCHITECTURES architectures)
if(architectures GREATER 1)
  message(FATAL_ERROR "gpudpp is built for one processor at a time, and not for "
                      "${CMAKE_OSX_ARCHITECTURES}: set ARCHFLAGS to '-arch arm64' or '-arch x86_64'.")
endif()
# The compiler is asked, since a Mac may build for another processor than its own.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ cstddef for_x86_64)
if(for_x86_64)
  list(APPEND sets avx2 avx512)
  set(avx2_options -mavx2 -mfma -mbmi -mbmi2 -mpopcnt)
  set(avx512_options -mavx512dq -mavx512vl -mavx512bw -mbmi -mbmi2 -mprefer-vector-width=512)
endif()
set(work axis coupling spectral statistics tiles)
list(TRANSFORM work REPLACE ".+" "kernels/cpu/\\0/work.cpp")
foreach(set ${sets})
  add_library(${set} OBJECT ${work})
  set_target_properties(${set} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  target_compile_definitions(${set} PRIVATE DPP_SET=${set})
  target_compile_options(${set} PRIVATE ${${set}_options})
  target_link_libraries(_native PRIVATE ${set})
endforeach()

foreach(target _native ${sets})
  target_compile_features(${target} PRIVATE cxx_std_17)
  target_include_directories(${target} PRIVATE kernels)
  # Without fused multiply-adds, every instruction set rounds alike and gives the same patterns.
  target_compile_options(${target} PRIVATE -ffp-contract=off -fno-math-errno -fno-trapping-math
                                           -Wall -Wextra)
endforeach()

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
