"""The results of Chattopadhyay and Lipson's "Data Smashing", run again with streamsmash."""
