// Package docs checks the manual: that its links lead somewhere, that the pages which
// the code names exist, and that its index lists every page. It holds only tests.
package docs
