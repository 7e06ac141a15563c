<?xml version="1.0" encoding="ISO-8859-1"?>
<model xmlns="http://sndlib.zib.de/model" version="1.0">
 <linkModel>BIDIRECTED</linkModel>
 <linkCapacityModel>MODULAR_LINK_CAPACITIES</linkCapacityModel>
 <fixedChargeModel>YES</fixedChargeModel>
 <routingModel>SINGLE_PATH</routingModel>
</model>
