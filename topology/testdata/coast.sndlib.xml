<?xml version="1.0" encoding="UTF-8"?>
<network version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Oslo"><coordinates><x>10.75</x><y>59.91</y></coordinates></node>
   <node id="Bergen"><coordinates><x>5.32</x><y>60.39</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1">
    <source>Oslo</source><target>Bergen</target>
    <preInstalledModule><capacity>622</capacity></preInstalledModule>
    <routingCost>2.5</routingCost>
    <additionalModules><addModule><capacity>155</capacity></addModule></additionalModules>
   </link>
  </links>
 </networkStructure>
 <demands><demand id="D1"><source>Oslo</source><target>Bergen</target></demand></demands>
</network>
