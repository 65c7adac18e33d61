package link

const receiveFlags = 0
