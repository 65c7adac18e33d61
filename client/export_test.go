package client

const HookRunVariable = hookRunVariable
