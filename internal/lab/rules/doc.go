// Package rules holds the tests that enforce the architecture and the promises:
// the engine is pure, imports point one way, and what was released still works.
package rules
