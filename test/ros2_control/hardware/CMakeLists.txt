# The tests configure this with MUJOCO_FOLDER, the folder of the Python package `mujoco`.
cmake_minimum_required(VERSION 3.16)
project(qdob_test_hardware CXX)

find_package(ament_cmake REQUIRED)
find_package(hardware_interface REQUIRED)
find_package(pluginlib REQUIRED)
file(GLOB mujoco_library "${MUJOCO_FOLDER}/libmujoco.so*")

add_library(${PROJECT_NAME} SHARED mujoco_arm.cpp)
target_compile_features(${PROJECT_NAME} PRIVATE cxx_std_17)
# Only the deprecated way to export interfaces exists on Humble as well.
target_compile_options(${PROJECT_NAME} PRIVATE -O1 -Wall -Wno-deprecated-declarations)
target_include_directories(${PROJECT_NAME} SYSTEM PRIVATE "${MUJOCO_FOLDER}/include")
target_link_libraries(${PROJECT_NAME}
  hardware_interface::hardware_interface pluginlib::pluginlib ${mujoco_library})
set_target_properties(${PROJECT_NAME} PROPERTIES INSTALL_RPATH "${MUJOCO_FOLDER}")

pluginlib_export_plugin_description_file(hardware_interface plugin.xml)
install(TARGETS ${PROJECT_NAME} LIBRARY DESTINATION lib)
ament_package()
