<!-- <fcd-output.skip-empty value="true"/> -->
<fcd-export>
  <timestep time="0">
    <vehicle id="a" x="0" y="0"/>
    <vehicle id="b" x="500" y="200"/>
  </timestep>
  <timestep time="1">
    <vehicle id="a" x="10" y="0"/>
    <vehicle id="b" x="500" y="201"/>
  </timestep>
  <timestep time="2">
    <vehicle id="a" x="20" y="0"/>
    <vehicle id="b" x="500" y="202"/>
  </timestep>
  <timestep time="7">
    <vehicle id="a" x="70" y="0"/>
    <vehicle id="b" x="500" y="207"/>
  </timestep>
  <timestep time="8">
    <vehicle id="a" x="80" y="0"/>
    <vehicle id="b" x="500" y="208"/>
  </timestep>
</fcd-export>
