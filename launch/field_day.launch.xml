<launch>
  <arg name="namespace" default="" description="Separates one robot from another"/>

  <group>
    <!-- A real boat in the same namespace must not start on the rehearsal's model. -->
    <set_env name="ROS_HOME" value="$(env ROS_HOME $(env HOME)/.ros)/rehearsal"/>
    <include file="$(find-pkg-share dknd_ros)/launch/simulation.launch.xml">
      <arg name="config" value="$(find-pkg-share dknd_ros)/config/field_day.yaml"/>
      <arg name="namespace" value="$(var namespace)"/>
    </include>
  </group>
</launch>
