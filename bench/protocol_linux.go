package main

import (
	"bytes"
	"net/netip"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"
)

// protocol is how to ask, and whom.
type protocol struct {
	name       string
	socketType int
	// inFlight requests are outstanding at full load. At a fixed rate there may
	// be up to mostInFlight, so that a server that stalls meets a backlog.
	inFlight, mostInFlight int

	appendRequest func(dst []byte, from netip.Addr) []byte
	isComplete    func(reply []byte) bool
	// proof is what a reply holds if, and only if, it names the owner.
	proof func(owner int) []byte

	// The peer comes first and ucdn with its defaults second.
	contenders []contender
}

const (
	peerIndex = 0
	ucdnIndex = 1

	// floorWait is ucdn's default dns.batch-wait.
	floorWait = 200 * time.Microsecond
	videoPath = "/live/channel-4/1080p/segment-48211.m4s?token=7f3a"
)

var dnsProtocol = protocol{
	name: "dns", socketType: unix.SOCK_DGRAM, inFlight: 128, mostInFlight: 4096,
	appendRequest: func(dst []byte, from netip.Addr) []byte {
		template, octets := queryTemplate(), from.As4()
		return append(append(dst, template[:len(template)-3]...), octets[:3]...)
	},
	isComplete: func([]byte) bool { return true },
	proof:      func(owner int) []byte { return append([]byte{byte(len(labelOf(owner)))}, labelOf(owner)...) },
	contenders: []contender{
		{name: "gdnsd", setUp: setUpGdnsd},
		{name: "ucdn", setUp: setUpUcdn("")},
		{name: "ucdn, batch-wait 0s", setUp: setUpUcdn("dns: {batch-wait: 0s}\n")},
		{name: "floor", setUp: setUpFloor(0), blind: true},
		{name: "floor, waiting " + floorWait.String(), setUp: setUpFloor(floorWait), blind: true},
	},
}

// queryTemplate ends with the three address bytes of a /24 client subnet.
var queryTemplate = sync.OnceValue(func() []byte {
	query := new(dns.Msg).SetQuestion(serviceHost+".", dns.TypeA).SetEdns0(1232, false)
	query.RecursionDesired = false
	query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: 24, Address: make([]byte, 4)}}
	packed, err := query.Pack()
	if err != nil {
		panic(err)
	}
	return packed
})

var httpProtocol = protocol{
	name: "http", socketType: unix.SOCK_STREAM, inFlight: 64, mostInFlight: 512,
	appendRequest: func(dst []byte, from netip.Addr) []byte {
		dst = append(dst, "GET "+videoPath+" HTTP/1.1\r\nHost: "+serviceHost+"\r\nUser-Agent: bench\r\nAccept: */*\r\nX-Forwarded-For: "...)
		return append(from.AppendTo(dst), "\r\n\r\n"...)
	},
	isComplete: isWholeResponse,
	proof: func(owner int) []byte {
		return []byte("\r\nLocation: http://" + targetOf(owner) + videoPath + "\r\n")
	},
	contenders: []contender{
		{name: "nginx", setUp: setUpNginx},
		{name: "ucdn", setUp: setUpUcdn("")},
		{name: "floor", setUp: setUpFloor(0), blind: true},
		{name: "floor, waiting " + floorWait.String(), setUp: setUpFloor(floorWait), blind: true},
	},
}

func isWholeResponse(reply []byte) bool {
	head, body, ended := bytes.Cut(reply, []byte("\r\n\r\n"))
	_, digits, _ := bytes.Cut(head, []byte("\r\nContent-Length: "))
	length := 0
	for i := 0; i < len(digits) && digits[i] != '\r'; i++ {
		length = 10*length + int(digits[i]-'0')
	}
	return ended && len(body) >= length
}
