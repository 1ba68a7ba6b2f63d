"""Networks, benchmarks, histories, scenarios, designs and GeoJSON."""
