package admin

import (
	"cmp"
	"log/slog"
	"net/http"
	"strconv"

	"github.com/awsutils/cwproxy/internal/telemetry/logbook"
)

// Logs returns the endpoint that searches a book.
func Logs(book *logbook.Book) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		query := r.URL.Query()
		var level slog.Level
		if level.UnmarshalText([]byte(cmp.Or(query.Get("level"), "debug"))) != nil {
			Error(w, http.StatusBadRequest, "level: want debug, info, warn or error")
			return
		}
		limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), "100"))
		if err != nil || limit < 1 {
			Error(w, http.StatusBadRequest, "limit: want a number from 1")
			return
		}
		found := append([]logbook.Message{}, book.Search(query.Get("q"), level, limit)...)
		JSON(w, http.StatusOK, map[string][]logbook.Message{"messages": found})
	}
}
