package server

import "example.com/varve/internal/testing/clitest"

var must, contains = clitest.Must, clitest.Contains
