"""What the command and the API both call: typed settings in, a result out."""
