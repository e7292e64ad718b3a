package e2e

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// An awsHost plays IMDSv2 and ECS's metadata service, which answer once ready is closed, and notes
// what is put into CloudWatch Logs.
type awsHost struct {
	url   string
	ready chan struct{}

	mu     sync.Mutex
	events map[string]string // by region and group, with a space between
}

func newAWSHost(t *testing.T) *awsHost {
	t.Helper()
	a := &awsHost{ready: make(chan struct{}), events: map[string]string{}}
	mux := http.NewServeMux()
	serve := func(pattern, token, text string) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			select {
			case <-a.ready:
			case <-r.Context().Done():
			}
			w.Header()["X-Aws-Ec2-Metadata-Token-Ttl-Seconds"] = r.Header["X-Aws-Ec2-Metadata-Token-Ttl-Seconds"]
			if r.Header.Get("X-Aws-Ec2-Metadata-Token") != token {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			_, _ = io.WriteString(w, text)
		})
	}
	serve("PUT /latest/api/token", "", "t0ken")
	serve("GET /latest/dynamic/instance-identity/document", "t0ken", `{"instanceId":"i-1","region":"eu-west-1"}`)
	serve("GET /v4", "", `{"Name":"proxy","LogDriver":"awslogs"}`)
	serve("GET /v4/task", "", `{"Cluster":"c","Family":"shop","TaskARN":"arn:aws:ecs:us-west-2:1:task/2"}`)
	mux.HandleFunc("POST /{$}", a.put)
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	a.url = server.URL
	return a
}

func (a *awsHost) put(w http.ResponseWriter, r *http.Request) {
	var call struct {
		LogGroupName string
		LogEvents    []struct{ Message string }
	}
	scope := strings.Split(r.Header.Get("Authorization"), "/")
	if json.NewDecoder(r.Body).Decode(&call) != nil || len(scope) < 3 {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, event := range call.LogEvents {
		a.events[scope[2]+" "+call.LogGroupName] += event.Message
	}
	_, _ = io.WriteString(w, "{}")
}

func (a *awsHost) delivered(regionAndGroup string) string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.events[regionAndGroup]
}

// env is the environment of an unnamed ECS task on EC2, with changes.
func (a *awsHost) env(changes h.Env) h.Env {
	env := h.Env{
		"APP_NAME": "", "AWS_ENDPOINT_URL": a.url, "AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": "secret",
		"AWS_EC2_METADATA_DISABLED": "", "AWS_EC2_METADATA_SERVICE_ENDPOINT": a.url,
		"ECS_CONTAINER_METADATA_URI_V4": a.url + "/v4",
	}
	maps.Copy(env, changes)
	return env
}

func TestRequestAndSIGTERMDuringDetectionAreDeliveredComplete(t *testing.T) {
	t.Parallel()
	aws := newAWSHost(t)
	proxy, backend := sidecar(t, aws.env(nil))
	roundTrip(t, proxy.Dial(), backend, h.Get("/first"))
	proxy.Signal(syscall.SIGTERM)
	close(aws.ready)
	expect(t, "exit code", proxy.Wait(), 0)

	entry := proxy.Entry(0)
	entry.Expect(h.Fields{
		"app_name": `"shop"`, "AppName": `"shop"`, "aws_meta.ec2": `{"instance_id":"i-1","region":"eu-west-1"}`,
		"aws_meta.ecs": `{"cluster":"c","task_arn":"arn:aws:ecs:us-west-2:1:task/2","task_family":"shop",
			"container_name":"proxy"}`,
	})
	expect(t, "delivered", aws.delivered("eu-west-1 /app/log/shop"), strings.Replace(entry.Line, ",", ",\n", 1))
	proxy.WaitStderr("STDOUT_EMF=false")
}

func TestRegionAndNameComeFromTheFirstSourceThatHasThem(t *testing.T) {
	t.Parallel()
	const pod = "cart-7d4b9c8f6-x2x9k"
	for want, changes := range map[string]h.Env{
		"us-west-2 /app/log/shop":  {"AWS_EC2_METADATA_DISABLED": "true"},
		"us-east-2 /app/log/cart":  {"AWS_DEFAULT_REGION": "us-east-2", "EKS_CLUSTER_NAME": "c", "POD_NAME": pod},
		"us-east-1 /app/log/named": {"AWS_REGION": "us-east-1", "APP_NAME": "named"},
	} {
		aws := newAWSHost(t)
		close(aws.ready)
		proxy, backend := sidecar(t, aws.env(changes), h.Env{"HEALTH_INTERVAL": "1h", "STDOUT_EMF": "false"})
		roundTrip(t, proxy.Dial(), backend, h.Get("/"))
		h.Eventually(t, "a probe", func() bool { return len(proxy.HealthEntries()) > 0 })
		proxy.Stop()
		expect(t, "traffic in "+want, strings.Contains(aws.delivered(want), `"RequestCount":1`), true)
		expect(t, "health in "+want, strings.Contains(aws.delivered(want+"/health"), `"HealthStatus":1`), true)
		proxy.HealthEntries()[0].Expect(h.Fields{"aws_meta.ecs.cluster": `"c"`, "_aws": ""})
		expect(t, "warned", strings.Contains(proxy.Stderr(), "counted twice"), false)
	}
}

func TestSilentMetadataServicesCostNoEntry(t *testing.T) {
	t.Parallel()
	proxy, backend := sidecar(t, newAWSHost(t).env(nil))
	roundTrip(t, proxy.Dial(), backend, h.Get("/"))
	hostname, _ := os.Hostname()
	proxy.Entry(0).Expect(h.Fields{"app_name": strconv.Quote(hostname), "aws_meta": ""})
	proxy.WaitStderr("set AWS_REGION")
}
