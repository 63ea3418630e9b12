<fcd-export>
  <timestep time="100.00">
    <vehicle id="a" x="0" y="0"/>
    <vehicle id="b" x="500" y="200"/>
    <person id="a" x="250" y="100"/>
  </timestep>
  <timestep time="101.00">
    <vehicle id="a" x="10" y="0"/>
    <vehicle id="b" x="500" y="201"/>
    <person id="a" x="250" y="99"/>
  </timestep>
  <timestep time="102.00">
    <vehicle id="a" x="20" y="0"/>
    <person id="a" x="250" y="98"/>
  </timestep>
  <timestep time="103.00">
    <vehicle id="a" x="30" y="0"/>
    <vehicle id="b" x="500" y="203"/>
    <person id="a" x="250" y="97"/>
  </timestep>
  <timestep time="104.00">
    <vehicle id="a" x="40" y="0"/>
    <vehicle id="b" x="500" y="204"/>
    <person id="a" x="250" y="96"/>
  </timestep>
</fcd-export>
