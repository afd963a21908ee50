"""What several test modules share: oracles, random inputs, servers and forgeries. No test lives here."""
