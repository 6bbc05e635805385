<!-- The three nodes, with the simulator and the reference controller. -->
<launch>
  <arg name="config" description="The YAML file of parameters"/>
  <arg name="namespace" default="" description="Separates one robot from another"/>

  <include file="$(find-pkg-share dknd_ros)/launch/dknd.launch.xml">
    <arg name="config" value="$(var config)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="use_sim_time" value="true"/>
  </include>
  <node pkg="dknd_ros" exec="controller" name="controller" namespace="$(var namespace)"
        output="screen" respawn="true" respawn_delay="1.0">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="true"/>
  </node>
  <node pkg="dknd_ros" exec="simulator" name="simulator" namespace="$(var namespace)" output="screen">
    <param from="$(var config)"/>
  </node>
</launch>
