package controller

// What a [Diagnosis] can find, in the order in which it looks. Each cause is in the enum of
// [Verdict], and in docs/troubleshooting.md.
var (
	faultUnknownHost = fault{"host", "unknown-host",
		"Check the name. A host is known once it has sent a frame, or has been declared."}
	faultHostNotSeen = fault{"host", "host-not-ready",
		"Have it send a frame, or declare its switch and port."}
	faultHostNotReady = fault{"host", "host-not-ready",
		"Mend its port or its switch. The controller opens the port by itself once it can."}
	faultNotJoined = fault{"join", "not-joined",
		"Have a program on the host join the group, on the interface that faces the fabric, and let IGMP and MLD through its firewall. " +
			"A host that cannot join needs a declared flow."}
	faultOtherVLAN = fault{"join", "other-vlan",
		"Packets stay in their VLAN. Join or send in the other one, or change the VLANs of a port or of the flow's match."}
	faultOtherSources = fault{"join", "other-sources",
		"Have the host join for this source too, or have the source send from an address that the host wants."}
	faultDeclaredOnly = fault{"flow", "declared-only",
		"Declare a flow to the group with this host as a receiver, or take automatic: false out of the configuration."}
	faultSourceNotReady = fault{"flow", faultHostNotReady.cause, faultHostNotReady.advice}
	faultNoSender       = fault{"flow", "no-sender",
		"Start the source, and check that it sends to this address, on the interface that faces the fabric."}
	faultNoFlowMade = fault{"flow", "no-sender",
		"Start the source. If it runs, the controller may be relaying its packets: limits.automatic_flows has been reached, so raise that."}
	faultSamePort = fault{"flow", "same-port",
		"Nothing leaves by the port that it came in by. Look at the bridge or hub that the two hosts share."}
	faultLeftOut = fault{"flow", "left-out",
		"Add the host to the flow's receivers, or delete the flow so that joins decide."}
	faultPending = fault{"flow", "flow-pending",
		"Mend what the reason names. With no reason, ask again: the flow is being planned or written."}
	faultFailed = fault{"flow", "flow-failed",
		"Mend what the reason names, or change the flow. The controller retries by itself."}
	faultOverridden = fault{"flow", "flow-overridden",
		"Change or delete one of the two flows."}
	faultUnreachable = fault{"path", "unreachable",
		"Mend what the reason names, or change the flow's route."}
	faultLinkDown = fault{"path", "link-down",
		"Mend the link, or the switch at its end. The controller uses it again by itself."}
	faultLinkTooSmall = fault{"path", "link-too-small",
		"Raise the MTU at both ends of the link. Until then only smaller packets pass."}
	faultNoSourceCounter = fault{"source", "no-counters",
		"Mend the switch's connection to the controller. It may be forwarding meanwhile."}
	faultSilent = fault{"source", "silent-source",
		"Check that the source runs, and that its packets fit the flow's match and no more specific one. If it sends seldom, watch for longer."}
	faultNoHostCounter = fault{"delivery", faultNoSourceCounter.cause, faultNoSourceCounter.advice}
	faultLost          = fault{"delivery", "lost",
		"Look at that place: its cable, its MTU, the load of its switch, and the VLAN that the packets are in."}
)
