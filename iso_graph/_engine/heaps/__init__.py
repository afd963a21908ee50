"""Methods for chains and trees under absolute or quantile loss. They need a heap and no flow."""
