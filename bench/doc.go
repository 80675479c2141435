// Bench compares ucdn with gdnsd and nginx, and with loops that only receive and
// send. It needs Linux, two idle cores, taskset and those two programs.
//
//	go run ./bench -ucdn PATH
//
// Each server runs alone on the first core and gets the same seeded map of
// prefixes. The load comes from the last core, over loopback, and every answer
// is checked against the map. The report is Markdown. The exit code is 1 if ucdn
// lost or misrouted a request.
package main
