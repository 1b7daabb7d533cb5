<suppliers>
  <supplier id="1"><name>Kettles &amp; Pots</name><site>https://Kettles.example/shop?lang=en</site></supplier>
  <supplier id="2"><name>Mug Works</name></supplier>
</suppliers>
