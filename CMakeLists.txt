cmake_minimum_required(VERSION 3.18...3.30)
project(gpudpp LANGUAGES CXX)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_native NOMINSIZE kernels/cpu/module.cpp)
target_compile_features(_native PRIVATE cxx_std_17)
target_include_directories(_native PRIVATE kernels)
# Without fused multiply-adds, every instruction set rounds alike and gives the same patterns.
target_compile_options(_native PRIVATE -ffp-contract=off -fno-math-errno -fno-trapping-math
                                       -Wall -Wextra)

install(TARGETS _native LIBRARY DESTINATION gpudpp)
# The GPU compiles these at run time. Beside the extension, they are always of its version.
install(DIRECTORY kernels/ DESTINATION gpudpp/_kernels PATTERN cpu EXCLUDE)
