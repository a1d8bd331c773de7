"""`neural` beside `auto`, professional forecasters and LightGBM."""
