"""Units and topologies; compiling HCLG, and storing it. OpenFst is imported only when something is compiled."""
