<launch>
  <arg name="namespace" default="" description="Separates one robot from another"/>

  <include file="$(find-pkg-share dknd_ros)/launch/simulation.launch.xml">
    <arg name="config" value="$(find-pkg-share dknd_ros)/config/field_day.yaml"/>
    <arg name="namespace" value="$(var namespace)"/>
  </include>
</launch>
