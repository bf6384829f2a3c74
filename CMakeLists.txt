cmake_minimum_required(VERSION 3.20)
project(gnss_integrity)

option(INSTALL_SOURCES "Install the Python code, launch files and configuration. scripts/setup links them instead." ON)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces std_msgs)

# Each nodes/NAME_node.py becomes the executable NAME.
file(GLOB node_modules CONFIGURE_DEPENDS gnss_integrity_nodes/nodes/*_node.py)
foreach(module IN LISTS node_modules)
  string(REGEX REPLACE ".*/(.+)_node\\.py$" "\\1" node "${module}")
  configure_file(scripts/node.in "executables/${node}" @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/executables/${node}" DESTINATION lib/${PROJECT_NAME})
endforeach()

if(INSTALL_SOURCES)
  ament_python_install_package(gnss_integrity_nodes)
  install(DIRECTORY config launch rviz DESTINATION share/${PROJECT_NAME})
endif()

if(BUILD_TESTING)
  find_package(ament_cmake_pytest QUIET)
  if(ament_cmake_pytest_FOUND)
    ament_add_pytest_test(launch_files test/launch TIMEOUT 600)
  endif()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
