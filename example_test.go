package ucdn_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/ucdn/ucdn"
)

func Example() {
	router, err := ucdn.Open(context.Background(), "examples/embedded.yaml")
	if err != nil {
		log.Fatal(err)
	}
	defer router.Close()
	handler := router.Wrap(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusNoContent) // our own delivery
	}))

	for _, client := range []string{"198.51.100.7:4000", "192.0.2.7:4000"} {
		request, response := httptest.NewRequest("GET", "http://video.ucdn.example/live.m3u8", nil), httptest.NewRecorder()
		request.RemoteAddr = client
		handler.ServeHTTP(response, request)
		fmt.Printf("%d %q\n", response.Code, response.Header().Get("Location"))
	}
	// Output:
	// 302 "http://edge.alpha.example/live.m3u8"
	// 204 ""
}
