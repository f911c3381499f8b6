"""GNU Radio blocks, and the flowgraphs built from them. Nothing else in the package imports gnuradio."""
