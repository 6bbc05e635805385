cmake_minimum_required(VERSION 3.20)
project(dknd_interfaces)

find_package(ament_cmake REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(rosidl_default_generators REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Array.msg
  msg/LearnerStatus.msg
  msg/Model.msg
  msg/Prediction.msg
  msg/Sample.msg
  msg/Signals.msg
  srv/GetSamples.srv
  srv/Predict.srv
  DEPENDENCIES builtin_interfaces
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
