package awsmeta

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"regexp"
	"strings"
)

const serviceAccountDir = "var/run/secrets/kubernetes.io/serviceaccount/"

var (
	// A deployment's pod is named after it, its template's hash and a random suffix.
	deploymentPod = regexp.MustCompile(
		`^(.+)-[bcdfghjklmnpqrstvwxz2456789]{6,10}-[bcdfghjklmnpqrstvwxz2456789]{5}$`)
	eksIssuer = regexp.MustCompile(`^https://oidc[.-]eks\.([a-z0-9-]+)\.`)
)

// EKS describes a pod.
type EKS struct {
	ClusterName    string `json:"cluster_name,omitempty"`
	Namespace      string `json:"namespace,omitempty"`
	PodName        string `json:"pod_name,omitempty"`
	DeploymentName string `json:"deployment_name,omitempty"`
	ServiceAccount string `json:"service_account,omitempty"`
	NodeName       string `json:"node_name,omitempty"`

	region string
}

// claims are those of a service account's token.
type claims struct {
	Issuer     string `json:"iss"`
	Kubernetes struct {
		Namespace                 string
		Pod, Node, ServiceAccount struct{ Name string }
	} `json:"kubernetes.io"`
}

func (h Host) eks() EKS {
	namespace, token := h.file(serviceAccountDir+"namespace"), h.token()
	if namespace == "" && h.env("KUBERNETES_SERVICE_HOST", "EKS_CLUSTER_NAME") == "" {
		return EKS{}
	}
	region := submatch(eksIssuer, token.Issuer)
	if token.Issuer != "" && region == "" && h.env("EKS_CLUSTER_NAME") == "" && !h.isEC2() {
		return EKS{} // somebody else's Kubernetes
	}
	pod := cmp.Or(h.env("POD_NAME"), token.Kubernetes.Pod.Name, h.env("HOSTNAME"), h.Name)
	return EKS{
		ClusterName:    h.env("EKS_CLUSTER_NAME", "CLUSTER_NAME"),
		Namespace:      cmp.Or(h.env("POD_NAMESPACE"), namespace, token.Kubernetes.Namespace),
		PodName:        pod,
		DeploymentName: submatch(deploymentPod, pod),
		ServiceAccount: token.Kubernetes.ServiceAccount.Name,
		NodeName:       cmp.Or(h.env("NODE_NAME"), token.Kubernetes.Node.Name),
		region:         region,
	}
}

// token reads the pod's own token. Its claims only label entries, so they need no verifying.
func (h Host) token() claims {
	var c claims
	_, rest, _ := strings.Cut(h.file(serviceAccountDir+"token"), ".")
	payload, _, _ := strings.Cut(rest, ".")
	data, err := base64.RawURLEncoding.DecodeString(payload)
	if err != nil || json.Unmarshal(data, &c) != nil {
		return claims{}
	}
	return c
}

func submatch(form *regexp.Regexp, text string) string {
	if match := form.FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}
