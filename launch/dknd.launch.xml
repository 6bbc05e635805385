<launch>
  <arg name="config" description="The YAML file of parameters"/>
  <arg name="namespace" default="" description="Separates one robot from another"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="robot" default="true" description="Start the recorder and the predictor; false ashore"/>
  <arg name="learner" default="true" description="Start the learner; false if it runs ashore"/>
  <arg name="controller" default="false" description="Start the controller, which drives the robot"/>

  <node pkg="dknd_ros" exec="recorder" name="recorder" namespace="$(var namespace)" if="$(var robot)"
        output="screen" respawn="true" respawn_delay="1.0">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="dknd_ros" exec="learner" name="learner" namespace="$(var namespace)" if="$(var learner)"
        output="screen" respawn="true" respawn_delay="1.0">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="dknd_ros" exec="predictor" name="predictor" namespace="$(var namespace)" if="$(var robot)"
        output="screen" respawn="true" respawn_delay="1.0">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="dknd_ros" exec="controller" name="controller" namespace="$(var namespace)" if="$(var controller)"
        output="screen" respawn="true" respawn_delay="1.0">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
