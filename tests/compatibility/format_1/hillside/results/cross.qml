<qgis version="3.22.0" styleCategories="Symbology">
  <pipe>
    <rasterrenderer type="paletted" band="1" opacity="1.0">
      <colorPalette>
        <paletteEntry value="1" label="slope below 10, soil below 80" color="#f0f0f0" alpha="255" />
        <paletteEntry value="2" label="slope below 10, soil 80 and over" color="#489cd8" alpha="255" />
        <paletteEntry value="3" label="slope 10 and over, soil below 80" color="#cc6048" alpha="255" />
        <paletteEntry value="4" label="slope 10 and over, soil 80 and over" color="#3d3e40" alpha="255" />
      </colorPalette>
    </rasterrenderer>
  </pipe>
</qgis>
