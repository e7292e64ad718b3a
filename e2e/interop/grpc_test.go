package interop

import (
	"context"
	"fmt"
	"io"
	"net"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/grpclog"
	"google.golang.org/grpc/interop"
	testgrpc "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/orca"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// panicking turns the fatal log line with which a case fails into a panic, for its test to catch.
type panicking struct{ grpclog.LoggerV2 }

func (panicking) Fatalln(args ...any) { panic(fmt.Sprint(args...)) }

func serveGRPC(t *testing.T, opts ...grpc.ServerOption) string {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := grpc.NewServer(append(opts, orca.CallMetricsServerOption(nil))...)
	testgrpc.RegisterTestServiceServer(server, interop.NewTestServer())
	go server.Serve(ln)
	t.Cleanup(server.Stop)
	return ln.Addr().String()
}

func TestGRPCInteropCases(t *testing.T) {
	grpclog.SetLoggerV2(panicking{grpclog.NewLoggerV2(io.Discard, io.Discard, io.Discard)})
	ca := h.NewCA(t)
	cert := ca.Issue("127.0.0.1")
	plain := serveGRPC(t)
	secure := serveGRPC(t, grpc.Creds(credentials.NewTLS(cert.ServerConfig())))

	t.Run("sidecar", func(t *testing.T) {
		runGRPCCases(t, h.Sidecar(t, plain).Addr, insecure.NewCredentials())
	})
	for name, route := range map[string]string{
		"clear text": fmt.Sprintf("service = 'http://%s'\ngrpc = true", plain),
		"TLS":        fmt.Sprintf("service = 'https://%s'\ntls_ca = %q", secure, ca.File),
	} {
		proxy := h.Gateway(t, "proxy.toml", withTLS(cert, route))
		t.Run("clear text to "+name, func(t *testing.T) {
			runGRPCCases(t, proxy.Addr, insecure.NewCredentials())
		})
		t.Run("TLS to "+name, func(t *testing.T) {
			runGRPCCases(t, proxy.TLSAddr(), credentials.NewTLS(ca.ClientConfig("127.0.0.1")))
		})
	}
}

// withTLS returns a config that has both kinds of listener, and one route.
func withTLS(cert h.Cert, route string) string {
	return fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\nlisten_tls = '127.0.0.1:0'\n"+
		"tls_cert = %q\ntls_key = %q\n[[proxy.mapping]]\napp = 'app'\n%s\n", cert.CertFile, cert.KeyFile, route)
}

func runGRPCCases(t *testing.T, addr string, creds credentials.TransportCredentials) {
	conn, err := grpc.NewClient(addr, grpc.WithTransportCredentials(creds), grpc.WithDefaultServiceConfig(
		`{"loadBalancingConfig": [{"test_backend_metrics_load_balancer": {}}]}`))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	client := testgrpc.NewTestServiceClient(conn)
	run := func(name string, do func(context.Context)) {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), h.Patience)
			defer cancel()
			defer func() {
				if failure := recover(); failure != nil {
					t.Error(failure)
				}
			}()
			do(ctx)
		})
	}
	for name, do := range map[string]func(context.Context, testgrpc.TestServiceClient, ...grpc.CallOption){
		"empty_unary":                 interop.DoEmptyUnaryCall,
		"large_unary":                 interop.DoLargeUnaryCall,
		"client_streaming":            interop.DoClientStreaming,
		"server_streaming":            interop.DoServerStreaming,
		"ping_pong":                   interop.DoPingPong,
		"empty_stream":                interop.DoEmptyStream,
		"timeout_on_sleeping_server":  interop.DoTimeoutOnSleepingServer,
		"cancel_after_begin":          interop.DoCancelAfterBegin,
		"cancel_after_first_response": interop.DoCancelAfterFirstResponse,
		"custom_metadata":             interop.DoCustomMetadata,
		"status_code_and_message":     interop.DoStatusCodeAndMessage,
		"special_status_message":      interop.DoSpecialStatusMessage,
	} {
		run(name, func(ctx context.Context) { do(ctx, client) })
	}
	run("unimplemented_method", func(ctx context.Context) { interop.DoUnimplementedMethod(ctx, conn) })
	run("unimplemented_service", func(ctx context.Context) {
		interop.DoUnimplementedService(ctx, testgrpc.NewUnimplementedServiceClient(conn))
	})
	run("orca_per_rpc", func(ctx context.Context) { interop.DoORCAPerRPCTest(ctx, client) })
}
