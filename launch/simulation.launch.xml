<!-- All four nodes, on a simulated robot. -->
<launch>
  <arg name="config" description="The YAML file of parameters"/>
  <arg name="namespace" default="" description="Separates one robot from another"/>

  <include file="$(find-pkg-share dknd_ros)/launch/dknd.launch.xml">
    <arg name="config" value="$(var config)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="use_sim_time" value="true"/>
    <arg name="controller" value="true"/>
  </include>
  <node pkg="dknd_ros" exec="simulator" name="simulator" namespace="$(var namespace)" output="screen">
    <param from="$(var config)"/>
  </node>
</launch>
