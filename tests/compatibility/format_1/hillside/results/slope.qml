<qgis version="3.22.0" styleCategories="Symbology">
  <pipe>
    <rasterrenderer type="singlebandpseudocolor" band="1" opacity="1.0" classificationMin="0.49085772037506104" classificationMax="29.210418701171875">
      <rastershader>
        <colorrampshader colorRampType="INTERPOLATED" minimumValue="0.49085772037506104" maximumValue="29.210418701171875">
          <item value="0.49085772037506104" label="0.4909" color="#ffffcc" alpha="255" />
          <item value="7.6707479655742645" label="7.671" color="#fed976" alpha="255" />
          <item value="14.850638210773468" label="14.85" color="#fd8d3c" alpha="255" />
          <item value="22.03052845597267" label="22.03" color="#e31a1c" alpha="255" />
          <item value="29.210418701171875" label="29.21" color="#800026" alpha="255" />
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>
