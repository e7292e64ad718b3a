package awsmeta

import (
	"encoding/base64"
	"encoding/json"
	"testing"
	"testing/fstest"
)

type texts map[string]string

func host(env, files texts) Host {
	root := fstest.MapFS{}
	for name, text := range files {
		root[name] = &fstest.MapFile{Data: []byte(text + "\n")}
	}
	return Host{Name: "box", Getenv: func(name string) string { return env[name] }, Files: root}
}

func pod(issuer string) texts {
	claims := `{"iss":"` + issuer + `","kubernetes.io":{"namespace":"prod","node":{"name":"n1"},` +
		`"pod":{"name":"my-shop-7d4b9c8f6-x2x9k"},"serviceaccount":{"name":"sa"}}}`
	return texts{
		serviceAccountDir + "namespace": "prod",
		serviceAccountDir + "token":     "e30." + base64.RawURLEncoding.EncodeToString([]byte(claims)) + ".c2ln",
	}
}

func TestIMDSIsAskedOnlyWhereItShowsItself(t *testing.T) {
	nitro := texts{"sys/class/dmi/id/sys_vendor": "Amazon EC2"}
	for name, tc := range map[string]struct {
		env, files texts
		asked      bool
	}{
		"bare":     {nil, nil, false},
		"laptop":   {texts{"AWS_REGION": "us-east-1"}, texts{"sys/class/dmi/id/sys_vendor": "LENOVO"}, false},
		"Nitro":    {nil, nitro, true},
		"Xen":      {nil, texts{"sys/hypervisor/uuid": "ec2e1916-9099"}, true},
		"Fargate":  {texts{"AWS_EXECUTION_ENV": "AWS_ECS_FARGATE"}, nitro, false},
		"disabled": {texts{"AWS_EC2_METADATA_DISABLED": "True"}, nitro, false},
		"enabled":  {texts{"AWS_EC2_METADATA_DISABLED": "false"}, nil, true},
		"endpoint": {texts{"AWS_EC2_METADATA_SERVICE_ENDPOINT": "http://127.0.0.1:1"}, nil, true},
	} {
		if meta, more := host(tc.env, tc.files).Local(); more != tc.asked || meta.JSON() != "" {
			t.Errorf("%s: asked is %t, with %s", name, more, meta.JSON())
		}
	}
}

func TestPodIsKnownFromItsFilesAndVariables(t *testing.T) {
	eks := pod("https://oidc.eks.eu-west-1.amazonaws.com/id/AB12")
	for name, tc := range map[string]struct {
		env, files        texts
		json, app, region string
	}{
		"token": {nil, eks, `{"eks":{"namespace":"prod","pod_name":"my-shop-7d4b9c8f6-x2x9k",` +
			`"deployment_name":"my-shop","service_account":"sa","node_name":"n1"}}`, "my-shop", "eu-west-1"},
		"variables win": {
			texts{"POD_NAME": "db-0", "POD_NAMESPACE": "x", "NODE_NAME": "y", "CLUSTER_NAME": "c"}, eks,
			`{"eks":{"cluster_name":"c","namespace":"x","pod_name":"db-0","service_account":"sa",` +
				`"node_name":"y"}}`, "", "eu-west-1"},
		"no token":      {texts{"KUBERNETES_SERVICE_HOST": "k"}, nil, `{"eks":{"pod_name":"box"}}`, "", ""},
		"another cloud": {nil, pod("https://kubernetes.default.svc"), "", "", ""},
	} {
		m, _ := host(tc.env, tc.files).Local()
		if m.JSON() != tc.json || m.AppName() != tc.app || m.Region() != tc.region {
			t.Errorf("%s: got %s, the name %q and the region %q", name, m.JSON(), m.AppName(), m.Region())
		}
	}
}

func TestRegionComesFromAnyWellFormedARN(t *testing.T) {
	for arn, want := range (texts{
		"arn:aws-cn:ecs:cn-north-1:1:task/a": "cn-north-1", "arn:aws:ecs": "", "a:b:c:d:e:f": "", "": "",
	}) {
		if m := (Meta{ECS: ECS{TaskARN: arn}}); m.Region() != want {
			t.Errorf("%q gave %q, want %q", arn, m.Region(), want)
		}
	}
}

func FuzzToken(f *testing.F) {
	f.Add(pod("https://oidc.eks.us-east-1.amazonaws.com")[serviceAccountDir+"token"])
	f.Add("a.bnVsbA")
	f.Fuzz(func(t *testing.T, token string) {
		m, _ := host(texts{"EKS_CLUSTER_NAME": "c"}, texts{serviceAccountDir + "token": token}).Local()
		if !json.Valid([]byte(m.JSON())) {
			t.Errorf("got %q", m.JSON())
		}
	})
}
