from jaxswap.cli.app import main

main()
