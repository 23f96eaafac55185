"""From a request to its estimates: `analysis_of` reads the data, `estimate` answers, and `but` asks again."""
