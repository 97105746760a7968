"""The parts of `daily-profile`: detection and diagnosis of daily load profiles, as done at Politecnico di Torino."""
