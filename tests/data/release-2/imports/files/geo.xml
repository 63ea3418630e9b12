<!-- <fcd-output.geo value="true"/> -->
<fcd-export>
  <timestep time="00:00:00">
    <vehicle id="a" x="13.4" y="52.5"/>
    <vehicle id="b" x="13.41" y="52.5"/>
  </timestep>
  <timestep time="00:00:01">
    <vehicle id="a" x="13.4" y="52.5009765625"/>
    <vehicle id="b" x="13.41" y="52.5"/>
  </timestep>
  <timestep time="00:00:02">
    <vehicle id="a" x="13.4" y="52.501953125"/>
    <vehicle id="b" x="13.41" y="52.5"/>
  </timestep>
</fcd-export>
