"""The chain for components with many parameters, which moves them given the labels."""
