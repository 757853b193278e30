"""The four data sets, each a stand-in or supplied by a reader, and the few simulations that chapters share."""
