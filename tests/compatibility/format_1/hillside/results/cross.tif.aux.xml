<PAMDataset>
  <PAMRasterBand band="1">
    <CategoryNames>
      <Category />
      <Category>slope below 10, soil below 80</Category>
      <Category>slope below 10, soil 80 and over</Category>
      <Category>slope 10 and over, soil below 80</Category>
      <Category>slope 10 and over, soil 80 and over</Category>
    </CategoryNames>
    <GDALRasterAttributeTable tableType="thematic">
      <FieldDefn index="0">
        <Name>Value</Name>
        <Type>0</Type>
        <Usage>5</Usage>
      </FieldDefn>
      <FieldDefn index="1">
        <Name>Class</Name>
        <Type>2</Type>
        <Usage>2</Usage>
      </FieldDefn>
      <FieldDefn index="2">
        <Name>Red</Name>
        <Type>0</Type>
        <Usage>6</Usage>
      </FieldDefn>
      <FieldDefn index="3">
        <Name>Green</Name>
        <Type>0</Type>
        <Usage>7</Usage>
      </FieldDefn>
      <FieldDefn index="4">
        <Name>Blue</Name>
        <Type>0</Type>
        <Usage>8</Usage>
      </FieldDefn>
      <Row index="0">
        <F>1</F>
        <F>slope below 10, soil below 80</F>
        <F>240</F>
        <F>240</F>
        <F>240</F>
      </Row>
      <Row index="1">
        <F>2</F>
        <F>slope below 10, soil 80 and over</F>
        <F>72</F>
        <F>156</F>
        <F>216</F>
      </Row>
      <Row index="2">
        <F>3</F>
        <F>slope 10 and over, soil below 80</F>
        <F>204</F>
        <F>96</F>
        <F>72</F>
      </Row>
      <Row index="3">
        <F>4</F>
        <F>slope 10 and over, soil 80 and over</F>
        <F>61</F>
        <F>62</F>
        <F>64</F>
      </Row>
    </GDALRasterAttributeTable>
  </PAMRasterBand>
</PAMDataset>
