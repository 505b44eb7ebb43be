<?xml version="1.0" encoding="UTF-8"?>
<!--
  A PlotJuggler layout for six joints, which go by their place in the parameter `joints`.
  Start it with the option -l and this file, and choose /qdob_controller/controller_state.
-->
<root>
  <tabbed_widget name="Main Window" parent="main_window">
    <Tab tab_name="Tracking" containers="1">
      <Container>
        <DockSplitter orientation="-" count="2" sizes="0.500;0.500">
          <DockArea name="error, rad">
            <plot mode="TimeSeries" style="Lines">
              <curve name="/qdob_controller/controller_state/error/positions[0]" color="#0072b2"/>
              <curve name="/qdob_controller/controller_state/error/positions[1]" color="#d55e00"/>
              <curve name="/qdob_controller/controller_state/error/positions[2]" color="#009e73"/>
              <curve name="/qdob_controller/controller_state/error/positions[3]" color="#cc79a7"/>
              <curve name="/qdob_controller/controller_state/error/positions[4]" color="#e69f00"/>
              <curve name="/qdob_controller/controller_state/error/positions[5]" color="#56b4e9"/>
            </plot>
          </DockArea>
          <DockArea name="commanded effort, Nm">
            <plot mode="TimeSeries" style="Lines">
              <curve name="/qdob_controller/controller_state/output/effort[0]" color="#0072b2"/>
              <curve name="/qdob_controller/controller_state/output/effort[1]" color="#d55e00"/>
              <curve name="/qdob_controller/controller_state/output/effort[2]" color="#009e73"/>
              <curve name="/qdob_controller/controller_state/output/effort[3]" color="#cc79a7"/>
              <curve name="/qdob_controller/controller_state/output/effort[4]" color="#e69f00"/>
              <curve name="/qdob_controller/controller_state/output/effort[5]" color="#56b4e9"/>
            </plot>
          </DockArea>
        </DockSplitter>
      </Container>
    </Tab>
    <Tab tab_name="Motion" containers="1">
      <Container>
        <DockSplitter orientation="-" count="2" sizes="0.500;0.500">
          <DockArea name="reference, rad">
            <plot mode="TimeSeries" style="Lines">
              <curve name="/qdob_controller/controller_state/reference/positions[0]" color="#0072b2"/>
              <curve name="/qdob_controller/controller_state/reference/positions[1]" color="#d55e00"/>
              <curve name="/qdob_controller/controller_state/reference/positions[2]" color="#009e73"/>
              <curve name="/qdob_controller/controller_state/reference/positions[3]" color="#cc79a7"/>
              <curve name="/qdob_controller/controller_state/reference/positions[4]" color="#e69f00"/>
              <curve name="/qdob_controller/controller_state/reference/positions[5]" color="#56b4e9"/>
            </plot>
          </DockArea>
          <DockArea name="position, rad">
            <plot mode="TimeSeries" style="Lines">
              <curve name="/qdob_controller/controller_state/feedback/positions[0]" color="#0072b2"/>
              <curve name="/qdob_controller/controller_state/feedback/positions[1]" color="#d55e00"/>
              <curve name="/qdob_controller/controller_state/feedback/positions[2]" color="#009e73"/>
              <curve name="/qdob_controller/controller_state/feedback/positions[3]" color="#cc79a7"/>
              <curve name="/qdob_controller/controller_state/feedback/positions[4]" color="#e69f00"/>
              <curve name="/qdob_controller/controller_state/feedback/positions[5]" color="#56b4e9"/>
            </plot>
          </DockArea>
        </DockSplitter>
      </Container>
    </Tab>
    <currentTabIndex index="0"/>
  </tabbed_widget>
  <use_relative_time_offset enabled="1"/>
  <streaming_buffer_size value="20"/>
  <previouslyLoaded_Streamer name="ROS2 Topic Subscriber"/>
</root>
