package main

import (
	"encoding/json"
	"log"
	"net/http"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/net/websocket"
)

// maxOrders is how many of the latest orders are remembered.
const maxOrders = 1000

type product struct {
	ID         int    `json:"id"`
	Name       string `json:"name"`
	PriceCents int    `json:"price_cents"`
}

type order struct {
	ID         int `json:"id"`
	ProductID  int `json:"product_id"`
	Quantity   int `json:"quantity"`
	TotalCents int `json:"total_cents"`
}

type shop struct {
	products []product
	closing  <-chan struct{} // ends the event streams, which would otherwise hold up a shutdown

	mu      sync.Mutex
	orders  []order
	lastID  int
	ordered chan struct{} // closed and replaced at each order
}

func newShop(closing <-chan struct{}) *shop {
	return &shop{
		products: []product{{1, "Teapot", 2400}, {2, "Mug", 900}, {3, "Green tea", 650}},
		closing:  closing,
		ordered:  make(chan struct{}),
	}
}

func (s *shop) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /health", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, map[string]string{"status": "ok"})
	})
	mux.HandleFunc("GET /products", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, s.products)
	})
	mux.HandleFunc("GET /products/{id}", s.getProduct)
	mux.HandleFunc("GET /orders", func(w http.ResponseWriter, _ *http.Request) {
		orders, _ := s.ordersAfter(0)
		reply(w, http.StatusOK, orders)
	})
	mux.HandleFunc("GET /orders/{id}", s.getOrder)
	mux.HandleFunc("POST /orders", s.postOrder)
	mux.HandleFunc("GET /events", s.streamOrders)
	mux.Handle("GET /ws", websocket.Server{Handler: echo})
	return mux
}

func (s *shop) product(id int) (product, bool) {
	if id < 1 || id > len(s.products) {
		return product{}, false
	}
	return s.products[id-1], true
}

func (s *shop) getProduct(w http.ResponseWriter, r *http.Request) {
	if p, ok := s.product(pathID(r)); ok {
		reply(w, http.StatusOK, p)
		return
	}
	refuse(w, http.StatusNotFound, "no such product")
}

func (s *shop) getOrder(w http.ResponseWriter, r *http.Request) {
	id := pathID(r)
	if orders, _ := s.ordersAfter(id - 1); len(orders) > 0 && orders[0].ID == id {
		reply(w, http.StatusOK, orders[0])
		return
	}
	refuse(w, http.StatusNotFound, "no such order")
}

func (s *shop) postOrder(w http.ResponseWriter, r *http.Request) {
	var o order
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 1<<20)).Decode(&o); err != nil {
		refuse(w, http.StatusBadRequest, `want JSON such as {"product_id":1,"quantity":2}`)
		return
	}
	p, ok := s.product(o.ProductID)
	if !ok || o.Quantity < 1 || o.Quantity > 100 {
		refuse(w, http.StatusUnprocessableEntity, "want a known product_id and a quantity from 1 to 100")
		return
	}
	o.TotalCents = p.PriceCents * o.Quantity
	o = s.place(o)
	w.Header().Set("Location", "/orders/"+strconv.Itoa(o.ID))
	reply(w, http.StatusCreated, o)
}

// place numbers an order, stores it and wakes the event streams.
func (s *shop) place(o order) order {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastID++
	o.ID = s.lastID
	s.orders = append(s.orders[max(0, len(s.orders)-maxOrders+1):], o)
	close(s.ordered)
	s.ordered = make(chan struct{})
	return o
}

// ordersAfter returns the orders with a later id, and a channel that the next order closes.
func (s *shop) ordersAfter(id int) ([]order, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	orders := append([]order{}, s.orders...) // not nil, which would be null in JSON
	return slices.DeleteFunc(orders, func(o order) bool { return o.ID <= id }), s.ordered
}

// pathID returns the id in the request's path, or 0, which nothing has.
func pathID(r *http.Request) int {
	id, _ := strconv.Atoi(r.PathValue("id"))
	return id
}

func reply(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	if err := json.NewEncoder(w).Encode(body); err != nil {
		log.Printf("cannot reply: %v", err)
	}
}

func refuse(w http.ResponseWriter, status int, reason string) {
	reply(w, status, map[string]string{"error": reason})
}
