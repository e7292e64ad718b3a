package awsmeta

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/feature/ec2/imds"
)

// EC2 describes an instance.
type EC2 struct {
	InstanceID       string `json:"instance_id,omitempty"`
	InstanceType     string `json:"instance_type,omitempty"`
	Region           string `json:"region,omitempty"`
	AvailabilityZone string `json:"availability_zone,omitempty"`
	ImageID          string `json:"image_id,omitempty"`
	AccountID        string `json:"account_id,omitempty"`
}

// hasIMDS reports whether the instance metadata service may be asked.
func (h Host) hasIMDS() bool {
	switch strings.ToLower(h.env("AWS_EC2_METADATA_DISABLED")) {
	case "true":
		return false
	case "false":
		return true
	}
	return h.env("AWS_EC2_METADATA_SERVICE_ENDPOINT") != "" ||
		h.env("AWS_EXECUTION_ENV") != "AWS_ECS_FARGATE" && h.isEC2()
}

// isEC2 reports whether the firmware (Nitro) or the hypervisor (Xen) is Amazon's.
func (h Host) isEC2() bool {
	const amazon = "Amazon EC2"
	return h.Vendor == amazon ||
		h.file("sys/class/dmi/id/sys_vendor") == amazon ||
		h.file("sys/class/dmi/id/bios_vendor") == amazon ||
		strings.HasPrefix(strings.ToLower(h.file("sys/hypervisor/uuid")), "ec2")
}

func (h Host) askIMDS(ctx context.Context, client *http.Client, into *EC2) error {
	opts := imds.Options{
		Endpoint:              h.env("AWS_EC2_METADATA_SERVICE_ENDPOINT"),
		ClientEnableState:     imds.ClientEnabled,
		HTTPClient:            client,
		Retryer:               aws.NopRetryer{},
		DisableDefaultTimeout: true,
	}
	if strings.EqualFold(h.env("AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE"), "IPv6") {
		opts.EndpointMode = imds.EndpointModeStateIPv6
	}
	if strings.EqualFold(h.env("AWS_EC2_METADATA_V1_DISABLED"), "true") {
		opts.EnableFallback = aws.FalseTernary
	}
	doc, err := imds.New(opts).GetInstanceIdentityDocument(ctx, nil)
	if err != nil {
		return fmt.Errorf("EC2 metadata, which a container reaches only with a hop limit of 2: %w", err)
	}
	*into = EC2{
		InstanceID: doc.InstanceID, InstanceType: doc.InstanceType, Region: doc.Region,
		AvailabilityZone: doc.AvailabilityZone, ImageID: doc.ImageID, AccountID: doc.AccountID,
	}
	return nil
}
