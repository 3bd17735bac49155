"""What the builders share: joining nodes, their memory, and containing their failures."""
