<?xml version="1.0"?>
<dolfin><mesh_function type="uint" dim="2" size="2"><entity index="0" value="1"/><entity index="1" value="2"/></mesh_function></dolfin>
