"""A small neural network sets each swaption's SABR parameters, and learns through `js.price`."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxswap as js


def main(steps: int = 2000) -> tuple[float, float]:
    """Return the RMSE in bp of normal vol, before and after."""
    market = js.load_market(js.sample_path())
    curve, options, vols = market.curve, market.quotes.swaptions, market.quotes.values
    used, features = ~market.suspect, np.log(np.stack([options.expiry, options.tenor], axis=1)) / 2

    def errors(network: eqx.nn.MLP) -> jax.Array:
        level, skew, wings = jax.vmap(network)(features).T
        nu = 0.6 * jax.nn.sigmoid(wings)
        model = js.SABR(alpha=0.008 * jnp.exp(level), beta=0.0, rho=0.7 * jnp.tanh(skew), nu=nu)
        return 1e4 * (js.implied_vol(js.price(model, curve, options), curve, options) - vols)[used]

    optimizer = optax.adam(optax.cosine_decay_schedule(0.02, steps))

    @eqx.filter_jit
    def step(network: eqx.nn.MLP, state: optax.OptState) -> tuple:
        loss, gradient = eqx.filter_value_and_grad(lambda x: jnp.mean(errors(x) ** 2))(network)
        update, state = optimizer.update(gradient, state)
        return eqx.apply_updates(network, update), state, jnp.sqrt(loss)

    network = eqx.nn.MLP(2, 3, width_size=16, depth=2, activation=jnp.tanh, key=jax.random.key(0))
    state, rmse = optimizer.init(eqx.filter(network, eqx.is_array)), []
    for _ in range(steps):
        network, state, error = step(network, state)
        rmse.append(float(error))
    print(
        f"RMSE over {used.sum()} quotes: {rmse[0]:.1f} bp at first, and {rmse[-1]:.2f} bp at last"
    )
    return rmse[0], rmse[-1]


if __name__ == "__main__":
    main()
