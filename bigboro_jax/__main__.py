from bigboro_jax.cli.main import main

main()
