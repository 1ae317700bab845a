// Package hmtp keeps one member's place in a shared tree, by the Host Multicast Tree
// Protocol (Zhang, Jamin and Zhang, "Host Multicast: A Framework for Delivering
// Multicast To End Users"). It decides which links exist, and not what they carry.
//
// A [Member] is a pure state machine. Each of its events takes the time and returns
// effects. Its caller, who owns the links, the probes and the rendezvous (the paper's
// HMRP), has four duties:
//
//  1. Carry out the effects in order. They hold until the next event.
//  2. Report what comes of them, with LinkUp, LinkDown, Receive, Answered and Listed,
//     and answer the probes of others with Asked.
//  3. Watch the links, and call Suspect or LinkDown for one that goes quiet. That takes
//     the place of the paper's REFRESH messages.
//  4. Call Tick at the Deadline, and Retire when a link may have caught up.
//
// # The paper's rules
//
//	join (V-B, figure 4)                   walk.next
//	root path (V-C)                        place
//	member leave (V-C)                     Member.Leave, node.receiveLeaving
//	repair (figure 5)                      place.ancestors, search
//	tree improvement (V-D)                 Member.Improve, worthSwitching
//	partition recovery (V-E)               node.replaceParent, cache
//	loop detection and resolution (V-F)    place.mayAdopt, node.receivePath
//	foster child (VI-B)                    children.admit, walkSchedule
//	triangle optimisation (VI-C)           stop.keeps
//
// Three of them differ here. A search probes its candidates side by side and ends at
// any that will do, and the walk for a close parent comes afterwards. A root path is
// sent when it changes, and not periodically. And of the members on a loop only one
// breaks it, by Yoid's rule in package loopdetect.
//
// # Our rules
//
//	a former parent feeds its child until the new one has caught up    parents
//	an idle link to the grandparent saves a repair the handshake       reserve
//	a slow candidate is told from a dead one                           attempt
//	a root has heirs, and passes on its role when it leaves            succession
//	a root may hand its role to a child                                rootDuty
//	two trees of one group merge                                       merger
//	a newcomer founds no tree beside one that it cannot reach          newcomer
//	members that are easy to dial go to the top                        Peer.Reach
//	a member may take another's slot, or shut one of its own           Move, Member.Shed
package hmtp
