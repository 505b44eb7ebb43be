# The CMakeLists.txt of one interface package. messages.py sets PACKAGE and DEPENDENCIES.
cmake_minimum_required(VERSION 3.21)
project(${PACKAGE})

find_package(Python3 REQUIRED COMPONENTS Interpreter Development.Module NumPy)
foreach(package ament_cmake rosidl_default_generators ${DEPENDENCIES})
  find_package(${package} REQUIRED)
endforeach()

file(GLOB interfaces RELATIVE "${CMAKE_SOURCE_DIR}" msg/* srv/* action/*)
rosidl_generate_interfaces(${PACKAGE} ${interfaces} DEPENDENCIES ${DEPENDENCIES})

# The wheels name the Python and numpy headers of the machine that built them.
get_directory_property(bindings IMPORTED_TARGETS)
list(FILTER bindings INCLUDE REGEX "__rosidl_generator_py$")
set_target_properties(${bindings} PROPERTIES
  INTERFACE_INCLUDE_DIRECTORIES "${Python3_INCLUDE_DIRS};${Python3_NumPy_INCLUDE_DIRS}")

ament_package()
