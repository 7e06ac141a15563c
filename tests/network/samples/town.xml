<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Zürich"><coordinates><x>8.54</x><y>47.37</y></coordinates></node>
   <node id="St.Gallen"><coordinates><x>-9.5</x><y>47.42</y></coordinates></node>
   <node id="Genève"/>
   <node id="Alone"><coordinates><x>1</x><y>2</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1">
    <source>Zürich</source><target>St.Gallen</target>
    <routingCost>1.50</routingCost>
    <setupCost>7.00</setupCost>
    <additionalModules>
     <addModule><capacity>40.00</capacity><cost>1200.00</cost></addModule>
     <addModule><capacity>10.00</capacity><cost>500.00</cost></addModule>
    </additionalModules>
   </link>
   <link id="L2">
    <source>St.Gallen</source><target>Genève</target>
    <preInstalledModule><capacity>25.00</capacity><cost>300.00</cost></preInstalledModule>
   </link>
   <link id="L3">
    <source>Zürich</source><target>Genève</target>
    <additionalModules>
     <addModule><capacity>UNLIMITED</capacity><cost>9000.50</cost></addModule>
    </additionalModules>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1">
   <source>Zürich</source><target>Genève</target>
   <routingUnit>2</routingUnit><demandValue>12.50</demandValue>
   <admissiblePaths>
    <admissiblePath id="P0"><linkId>L3</linkId></admissiblePath>
    <admissiblePath id="P1"><linkId>L1</linkId><linkId>L2</linkId></admissiblePath>
   </admissiblePaths>
  </demand>
  <demand id="D2">
   <source>Genève</source><target>St.Gallen</target>
   <demandValue>8.00</demandValue><maxPathLength>2</maxPathLength>
  </demand>
  <demand id="D3">
   <source>Zürich</source><target>Alone</target><demandValue>0.00</demandValue>
  </demand>
 </demands>
</network>
