package awsmeta

import "golang.org/x/sys/windows/registry"

func firmwareVendor() string {
	key, err := registry.OpenKey(registry.LOCAL_MACHINE, `HARDWARE\DESCRIPTION\System\BIOS`, registry.QUERY_VALUE)
	if err != nil {
		return ""
	}
	defer key.Close()
	vendor, _, _ := key.GetStringValue("BIOSVendor") // none is not Amazon's
	return vendor
}
