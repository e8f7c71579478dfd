"""The networks in torch, and gradient descent on them."""
